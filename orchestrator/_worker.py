"""A local Dask worker that lives exactly as long as its driver: `python -m orchestrator._worker ADDRESS THREADS`.

Starting workers this way, and not through multiprocessing, means that a user's script needs no `__main__`
guard, and that Dask's thread settings never leak into the driver.
"""

import asyncio
import logging
import os
import shutil
import sys
import tempfile
import threading

import dask
from distributed import Worker

LOOPBACK = "127.0.0.1"
# Sampling threads that only wait on runs shows nothing, and takes a twentieth of a core in each process.
UNPROFILED = {"distributed.worker.profile.enabled": False}


async def serve(address: str, threads: int, scratch: str) -> None:
    options = {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0", "memory_limit": 0, "death_timeout": 60}
    async with Worker(address, nthreads=threads, local_directory=scratch, **options) as worker:  # type: ignore[arg-type]
        await worker.finished()


def main() -> None:
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    dask.config.set(UNPROFILED)
    scratch = tempfile.mkdtemp(prefix="linkgasp-worker-")

    def leave() -> None:
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)  # threads that wait on runs must not hold the process up

    # The pipe from the driver moves aside, or an unisolated model's children would inherit it and wait on it.
    driver = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def follow_driver() -> None:
        os.read(driver, 1)
        leave()

    threading.Thread(target=follow_driver, daemon=True).start()
    asyncio.run(serve(sys.argv[1], int(sys.argv[2]), scratch))
    leave()


if __name__ == "__main__":
    main()
