import multiprocessing
import os
import socket
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import pytest

import fastsettle as fs
from fastsettle.cli import scheduler
from fastsettle.errors import warn
from fastsettle.support import executors
from fastsettle.support.executors import run_jobs
from tests.clusters import HOST


def late(answer, seconds=0.0, warning=None):
    time.sleep(seconds)
    if warning:
        warn(warning)
    if isinstance(answer, Exception):
        raise answer
    return answer


@pytest.fixture(scope="module", params=["here", "threads", "processes", "dask", "dask executor"])
def executor(request):
    if request.param == "here":
        yield None
    elif request.param.startswith("dask"):
        client = request.getfixturevalue("dask_client")
        yield client if request.param == "dask" else client.get_executor(pure=False)
    else:
        spawned = partial(ProcessPoolExecutor, mp_context=multiprocessing.get_context("spawn"))
        with (ThreadPoolExecutor if request.param == "threads" else spawned)(2) as pool:
            yield pool


def test_answers_come_in_the_order_of_the_jobs(executor):
    jobs = [partial(late, number, 0.05 * (number == 0)) for number in range(9)]
    assert list(run_jobs(jobs, executor)) == list(range(9))


def test_each_warning_of_the_workers_reaches_the_caller_once(executor):
    with pytest.warns(fs.InputWarning) as given:
        list(run_jobs([partial(late, 0, warning=text) for text in "aba"], executor))
    assert [str(warning.message) for warning in given if warning.category is fs.InputWarning] == ["a", "b"]


def test_first_failure_in_order_is_raised(executor):
    jobs = [partial(late, fs.InputError("first"), 0.05), partial(late, fs.InputError("second"))]
    with pytest.raises(fs.InputError, match="first"):
        list(run_jobs(jobs, executor))


def test_jobs_are_taken_only_as_workers_come_free(executor):
    numbers = iter(range(100))
    answers = run_jobs((partial(late, number) for number in numbers), executor)
    assert next(answers) == 0
    assert next(numbers) <= 4
    answers.close()


def test_forking_pool_is_replaced_by_threads():
    with (
        ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool,
        pytest.warns(fs.InputWarning, match="spawn"),
    ):
        assert list(run_jobs([os.getpid], pool)) == [os.getpid()]


def test_worker_of_another_version_is_refused(monkeypatch):
    monkeypatch.setattr(executors, "__version__", "99")
    with pytest.raises(fs.InputError, match="A worker has fastsettle 99"):
        list(run_jobs([int]))


def test_address_is_not_an_executor():
    with pytest.raises(fs.InputError, match=r"distributed\.Client"):
        list(run_jobs([int], f"tcp://{HOST}:8786"))


def test_cluster_listens_on_the_loopback_address_alone(dask_client):
    import psutil

    processes = [psutil.Process(pid) for pid in (os.getpid(), *dask_client.run(os.getpid).values())]
    assert {link.laddr.ip for process in processes for link in process.net_connections()} == {HOST}


def test_scheduler_option_gives_a_client_of_that_cluster(dask_client):
    with scheduler.connected(dask_client.scheduler.address) as client:
        assert set(run_jobs([os.getpid] * 4, client)) <= set(dask_client.run(os.getpid).values())


def test_scheduler_that_does_not_answer_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(scheduler, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind((HOST, 0))
        address = f"tcp://{HOST}:{deaf.getsockname()[1]}"
        with pytest.raises(fs.InputError, match=f"Cannot reach .* {address}"), scheduler.connected(address):
            pass


def test_missing_extra_names_the_pip_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(fs.InputError, match=r"pip install .*\[cluster\]"), scheduler.connected(HOST):
        pass
