import pytest

from mhcv._memory import available_bytes, require

MEMINFO = {"proc/meminfo": "MemTotal: 9000 kB\nMemAvailable: 8000 kB\n"}
VERSION_2 = {
    "proc/self/cgroup": "0::/job/step\n",
    "sys/fs/cgroup/job/step/memory.max": "max\n",
    "sys/fs/cgroup/job/step/memory.current": "100\n",
    "sys/fs/cgroup/job/memory.max": "5000\n",
    "sys/fs/cgroup/job/memory.current": "3000\n",
    "sys/fs/cgroup/job/memory.stat": "anon 2500\ninactive_file 400\nactive_file 100\n",
}
VERSION_1 = {
    "proc/self/cgroup": "3:cpu,cpuacct:/other\n2:memory:/seen/only/from/the/host\n",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "7000\n",
    "sys/fs/cgroup/memory/memory.usage_in_bytes": "1000\n",
}


@pytest.mark.parametrize(("files", "room"), [({}, 8_192_000), (VERSION_2, 2500), (VERSION_1, 6000)])
def test_the_tightest_limit_counts(tmp_path, files, room):
    for name, text in (MEMINFO | files).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert available_bytes(tmp_path) == room


@pytest.mark.parametrize("size", [10**15, 10**400], ids=["petabyte", "beyond floats"])
def test_a_request_that_cannot_fit_is_refused_with_advice(size):
    with pytest.raises(MemoryError, match=r"the chain would take .* GB of memory.*; stream it"):
        require(size, "the chain", "stream it")
