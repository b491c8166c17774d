from warnrelay.core.backoff import Backoff


def test_the_wait_doubles_with_each_failure_up_to_its_limit():
    backoff = Backoff(first_s=0.25, longest_s=1.5)
    waits = [backoff.delay_s(failures) for failures in (1, 2, 3, 4, 10**9)]
    assert waits == [0.25, 0.5, 1.0, 1.5, 1.5]
