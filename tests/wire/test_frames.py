import math

import pytest

from bmsstream import InputError
from bmsstream.wire.binary import BinaryParser
from bmsstream.wire.events import Notice, Reading
from bmsstream.wire.frames import Damage, Estimate, FrameDecoder, Hello, Reset, Sample, Unknown, encode

SAMPLE = Sample(7, 1000, -1.5, 3.75, 25.0)
PUBLISHED = {
    SAMPLE: "a5c3 0111ee 0700 e80300000000c0bf000070400000c84100 facc0731",
    Estimate(7, 0.5, 0.25, 0.5, 0.5, 0.5, 3.75, 3.0, 0.0, 1): (
        "a5c3 0224db 0700 0000003f0000803e0000003f0000003f0000003f00007040000040400000000001000000 91400229"
    ),
    Reset(0, 1.0): "a5c3 0304fb 0000 0000803f c4fd52b0",
    Hello(0, 0x12345678): "a5c3 0404fb 0000 78563412 b57dffd7",
}


@pytest.mark.parametrize("frame", PUBLISHED)
def test_the_bytes_of_each_frame_never_change(frame):
    data = bytes.fromhex(PUBLISHED[frame])
    assert encode(frame) == data
    (decoded,) = FrameDecoder().feed(data)
    assert (type(decoded), decoded) == (type(frame), frame)


def test_no_flipped_bit_gets_through_or_costs_or_delays_the_next_frame():
    data, following = encode(SAMPLE), SAMPLE._replace(sequence=8)
    for bit in range(8 * len(data)):
        damaged = (int.from_bytes(data, "big") ^ 1 << bit).to_bytes(len(data), "big")
        *damage, last = FrameDecoder().feed(damaged + encode(following))
        assert last == following
        assert damage and all(isinstance(item, Damage) for item in damage)


def test_a_frame_cut_short_does_not_cost_the_next():
    for length in range(1, len(encode(SAMPLE))):
        assert FrameDecoder().feed(encode(SAMPLE)[:length] + encode(Hello(1, 2)) + encode(SAMPLE))[1:] == [
            Hello(1, 2),
            SAMPLE,
        ]


def test_unknown_types_are_passed_over_and_longer_payloads_are_read():
    future = Unknown(1, 0x7F, encode(SAMPLE))
    longer = Unknown(2, 0x04, b"\x09\0\0\0more")
    assert FrameDecoder().feed(encode(future) + encode(longer)) == [future, Hello(2, 9)]


def test_what_does_not_fit_a_frame_is_refused():
    for frame in (Hello(0, 2**32), Sample(0, 0, 1e39, 0.0), Unknown(0, 9, bytes(256))):
        with pytest.raises(InputError, match="does not fit"):
            encode(frame)


def test_missing_frames_are_counted_across_a_wrap_but_not_across_a_restart():
    frames = [SAMPLE._replace(sequence=n, tick_ms=t) for n, t in ((65534, 2**32 - 5), (65537, 2**32 + 9000), (0, 30))]
    events = BinaryParser().feed(b"".join(map(encode, frames)))
    assert [(event.fault, event.times) for event in events if isinstance(event, Notice)] == [("lost_frame", 2)]


def test_the_gap_bit_of_a_skipped_sample_passes_to_the_next():
    frames = [Sample(0, 0, math.nan, 3.5, after_gap=True), Sample(1, 1000, 1.0, 3.5, 20.0), Sample(2, 2000, 1, 3, 20)]
    events = BinaryParser().feed(b"".join(map(encode, frames)))
    assert events[0].fault == "overflow"
    assert events[1:] == [Reading(1.0, 1.0, 3.5, 20.0, True), Reading(2.0, 1.0, 3.0, 20.0, False)]
