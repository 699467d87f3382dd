from bench.soak import FAULTS, soak


def test_a_short_soak_gives_every_verdict_right_and_leaves_nothing(docker_ready, tmp_path):
    soaked = soak(tmp_path, trials=10, fault_rate=0.3)
    assert (soaked.not_right, soaked.leaks) == ([], [])
    assert soaked.faults >= len(FAULTS)
    assert soaked.retried > 0
