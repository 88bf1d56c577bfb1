import random

import pytest

from bmsstream.sources.timeline import Timeline
from bmsstream.wire.events import Reading


class Bench:
    """Feeds a timeline device times, each with its time of arrival."""

    def __init__(self, tick_s=1.0, checksummed=False, silence_s=None):
        self.times, self.gaps, self.faults = [], [], []
        self.timeline = Timeline(self.deliver, lambda message, fault: self.faults.append(fault), silence_s)
        self.link = (tick_s, checksummed)

    def deliver(self, time_s, reading, after_gap):
        self.times.append(time_s)
        self.gaps += [time_s] * after_gap

    def feed(self, device_s, host_s=None):
        for place, time_s in enumerate(device_s):
            arrival_s = host_s[place] if host_s else 0.0
            self.timeline.idle(arrival_s)
            self.timeline.add(Reading(time_s, 0.0, 3.7), arrival_s, *self.link)
        return self


def test_irregular_and_repeated_times_pass_untouched():
    times = [5.0, 5.1, 5.1, 5.2, 305.2, 305.3, 3905.3, 7505.3]
    bench = Bench().feed(times)
    assert (bench.times, bench.gaps, bench.faults) == (times, [], [])


@pytest.mark.parametrize("checksummed", [False, True])
@pytest.mark.parametrize("bits", [16, 32])
def test_a_wrapping_counter_goes_on_counting(bits, checksummed):
    ticks = range(2**bits - 2500, 2**bits + 140_000, 1000)
    bench = Bench(1e-3, checksummed).feed([tick % 2**bits / 1000 for tick in ticks])
    assert bench.times == pytest.approx([tick / 1000 for tick in ticks], abs=1e-6, rel=0)
    assert (bench.gaps, bench.faults) == ([], [])


@pytest.mark.parametrize("checksummed", [False, True])
def test_after_a_restart_time_moves_on_by_what_the_host_saw(checksummed):
    bench = Bench(1e-3, checksummed).feed([500, 501, 502, 0.5, 1.5], [0, 1, 2, 9, 10])
    assert (bench.times, bench.gaps, bench.faults) == ([500, 501, 502, 509, 510], [509], ["restart"])


@pytest.mark.parametrize("garbled", [9103.0, 13.0, 101.5, 0.0])
def test_one_garbled_time_costs_one_sample(garbled):
    bench = Bench().feed([100, 101, 102, garbled, 104, 105], range(6))
    assert (bench.times, bench.gaps, bench.faults) == ([100, 101, 102, 104, 105], [], ["bad_time"])


@pytest.mark.parametrize(("device_s", "faults"), [(105, []), (60, ["restart"]), (1, ["restart"])])
def test_an_outage_lasts_as_long_as_it_did_whatever_the_device_says(device_s, faults):
    bench = Bench().feed([4, 5], [0, 1])
    bench.timeline.lose_link()
    bench.feed([device_s, device_s + 1], [101, 102])
    assert (bench.times, bench.gaps, bench.faults) == ([4, 5, 105, 106], [105], ["silence", *faults])


def test_silence_is_a_gap_only_if_samples_are_missing():
    lost = Bench().feed([0, 1, 2, 62, 63], [0, 1, 2, 62, 63])
    delayed = Bench().feed([0, 1, 2, 3, 4], [0, 1, 2, 62, 62])
    untimed = Bench().feed([None] * 5, [0, 1, 2, 62, 63])
    assert [(bench.gaps, bench.faults) for bench in (lost, delayed, untimed)] == [
        ([62], ["silence"]),
        ([], ["silence"]),
        ([62], ["silence"]),
    ]


def test_a_slow_device_is_not_silent_unless_the_user_says_so():
    times = [0, 300, 600, 900]
    assert Bench().feed(times, times).gaps == []
    assert Bench(silence_s=100).feed(times, times).gaps == times[1:]


def test_a_few_lost_samples_are_bridged_and_many_are_a_gap():
    bench = Bench(checksummed=True).feed([0, 1, 2])
    for time_s in (4, 50):
        bench.timeline.lose_samples()
        bench.feed([time_s])
    assert bench.gaps == [50]


def test_no_charge_is_counted_from_a_first_time_that_lacks_its_first_digits():
    bench = Bench()
    bench.timeline.first_time_doubtful = True
    assert bench.feed([3, 7124, 7125], [0, 1, 2]).gaps == [7124]


def test_a_held_sample_is_released_when_none_follows():
    bench = Bench().feed([0, 1, 500])
    assert bench.times == [0, 1]
    bench.timeline.idle(5.0)
    assert bench.times == [0, 1, 500]


def test_time_never_runs_backwards():
    for seed in range(200):
        chance = random.Random(seed)
        bench, time_s = Bench(1e-3, seed % 2), 0.0
        for host_s in range(60):
            time_s = chance.choice([time_s + 1] * 5 + [time_s, time_s - 1, 0.0, chance.uniform(-1e7, 1e7)])
            if chance.random() < 0.1:
                bench.timeline.lose_link()
            bench.feed([None if chance.random() < 0.05 else time_s], [host_s])
        assert bench.times == sorted(bench.times)
        assert len(bench.times) > 20


@pytest.mark.parametrize(("pace", "hints"), [(1, []), (60, []), (1000, [None])])
def test_milliseconds_read_as_seconds_get_a_hint(pace, hints):
    assert Bench().feed([pace * second for second in range(9)], range(9)).faults == hints
