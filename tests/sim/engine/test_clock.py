import math

from sim.engine.clock import Clock, Phase


def test_a_series_runs_by_time_then_place_and_before_later_phases():
    clock, seen = Clock(), []
    clock.at(2.0, lambda: seen.append(("event", clock.now_s)))
    clock.at_each(
        [5.0, 2.0 + 1e-13, 1.0, 2.0], lambda place: seen.append((place, clock.now_s)), Phase.RELEASE
    )
    assert clock.next_s() == 1.0
    clock.run(math.inf)
    assert [(what, round(time_s)) for what, time_s in seen] == [(2, 1), (1, 2), (3, 2), ("event", 2), (0, 5)]
