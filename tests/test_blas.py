from gnuradio.blindmimo.blas import one_blas_thread
from threadpoolctl import threadpool_info, threadpool_limits


def counts():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


def test_the_limit_lasts_until_the_last_user_leaves():
    with threadpool_limits(2, user_api="blas"):
        before, first, second = counts(), one_blas_thread(), one_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert min(counts()) == 1 < min(before)
        second.__exit__(None, None, None)
        assert counts() == before
