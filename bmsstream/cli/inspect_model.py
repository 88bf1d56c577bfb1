"""A model in a few lines, for `inspect` and for the end of `train`."""

from __future__ import annotations

import textwrap

from bmsstream.files import StrPath
from bmsstream.model import Model
from bmsstream.model.summary import facts, origins
from bmsstream.model.verdict import verdict
from bmsstream.terminal import titled_lines


def show(path: StrPath) -> None:
    model = Model.load(path)
    print(describe(model), titled_lines(origins(model)), sep="\n")
    print(f"\n{describe_verdict(model)}")


def describe_verdict(model: Model) -> str:
    wrapped = ((title, textwrap.wrap(text.replace(" %", "\xa0%"), 84)) for title, text in verdict(model).items())
    return titled_lines(
        [("" if k else title, line.replace("\xa0", " ")) for title, lines in wrapped for k, line in enumerate(lines)]
    )


def describe(model: Model) -> str:
    return titled_lines(facts(model, model.identity))
