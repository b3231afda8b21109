import subprocess
import sys

import numpy  # noqa: F401 (it loads a BLAS)
from gnuradio.blindmimo.blas import loaded, one_blas_thread
from threadpoolctl import threadpool_info, threadpool_limits


def counts():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


def test_the_limit_lasts_until_the_last_user_leaves():
    with threadpool_limits(2, user_api="blas"):
        before, first, second = counts(), one_blas_thread(), one_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert max(counts()) == 1 < min(before)
        second.__exit__(None, None, None)
        assert counts() == before


def test_listing_the_libraries_beside_a_busy_thread_does_not_deadlock():
    """numpy and C++ exceptions walk the loaded libraries with the GIL held, as this thread does."""
    program = """
import ctypes
import sys
import threading
import numpy
from gnuradio.blindmimo.blas import loaded

def compute():
    libc = ctypes.PyDLL(None)
    while not done.is_set():
        libc.dl_iterate_phdr(libc.getpid, None)

sys.setswitchinterval(1e-5)
done = threading.Event()
thread = threading.Thread(target=compute)
thread.start()
counts = {len(loaded()) for _ in range(50)}
done.set()
print(*counts)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=60)
    assert int(done.stdout) > 0, done.stderr


def test_the_same_libraries_are_found_as_by_the_loader():
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    names = (f"{pool['internal_api']} {pool.get('architecture', '')}".strip() for pool in pools)
    assert sorted(each.name for each in loaded()) == sorted(names)
