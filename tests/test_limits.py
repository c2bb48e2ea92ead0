"""Control groups as Slurm, systemd and containers lay them out, in a folder of the test's own."""

import os

import psutil
import pytest

from astra_volproj import _limits

JOB = "/slurm/job_7/step_0"
NO_LIMIT = 9223372036854771712
LAYOUTS = {
    "version 2": (
        f"0::{JOB}",
        ["/ {} rw - cgroup2 cgroup2 rw,nsdelegate"],
        {
            "slurm/job_7/memory.max": 5000,
            "slurm/job_7/memory.stat": "anon 900\nfile 3000\nshmem 100",
            "slurm/job_7/step_0/memory.max": "max",
            "slurm/job_7/step_0/cpu.max": "max 100000",
            "slurm/cpu.max": "250000 100000",
            "slurm/job_8/memory.max": 1,
        },
    ),
    "version 1": (
        f"4:memory:{JOB}\n2:cpu,cpuacct:/slurm\n1:cpuset:/other\n0::/",
        [
            "/ {}/memory rw shared:9 - cgroup cgroup rw,memory",
            "/ {}/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct",
        ],
        {
            "memory/memory.limit_in_bytes": NO_LIMIT,
            f"memory{JOB}/memory.limit_in_bytes": 5000,
            f"memory{JOB}/memory.stat": "rss 1\ntotal_rss 1000\ntotal_cache 3000",
            "cpu,cpuacct/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
            "cpu,cpuacct/slurm/cpu.cfs_quota_us": 30000,
            "cpu,cpuacct/slurm/cpu.cfs_period_us": 10000,
        },
    ),
    "a container": (
        "0::/docker/abc",
        ["/docker/abc {} ro - cgroup2 cgroup rw"],
        {"memory.max": 5000, "memory.stat": "anon 1000", "cpu.max": "300000 100000"},
    ),
}


@pytest.fixture(autouse=True)
def large_machine(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(_limits, "_SELF", tmp_path)


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_process_s_own_group_and_those_above_it_count(name, tmp_path):
    groups, mounts, contents = LAYOUTS[name]
    tree = tmp_path / "c groups"
    for file, content in contents.items():
        (tree / file).parent.mkdir(parents=True, exist_ok=True)
        (tree / file).write_text(f"{content}\n")
    escaped = str(tree).replace(" ", "\\040")
    lines = [f"33 32 0:30 {mount.format(escaped)}" for mount in mounts]
    (tmp_path / "mountinfo").write_text("\n".join(["1 0 8:1 / / rw - ext4 /dev/a rw", *lines]))
    (tmp_path / "cgroup").write_text(groups + "\n")
    assert (_limits.available_memory(), _limits.default_threads()) == (4000, 3)


def test_without_groups_the_machine_counts():
    assert _limits.available_memory() == pytest.approx(psutil.virtual_memory().available, rel=0.5)
    assert _limits.default_threads() == 64


@pytest.mark.parametrize(
    ("value", "threads"), [("4", 4), (" 2,8", 2), ("999", 64), ("0", 64), ("", 64), ("many", 64)]
)
def test_openmp_s_variable(value, threads, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", value)
    assert _limits.default_threads() == threads
