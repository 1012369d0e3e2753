"""`python -m mlcf.paper LOG MODULE.FUNCTION ARGUMENT...`, which is how the rules start a job."""

import importlib
import sys
import time
import traceback
from pathlib import Path

from threadpoolctl import threadpool_limits

from mlcf.core.errors import MlcfError


def main(log: str, job: str, *arguments: str) -> int:
    """Run the job. The log gets its time, or what stopped it."""
    module, name = job.split(".")
    function = getattr(importlib.import_module(f"mlcf.paper.{module}"), name)
    with Path(log).open("w", encoding="utf-8") as file, threadpool_limits(1):
        try:
            function(*arguments)
        except MlcfError as error:
            for stream in (file, sys.stderr):
                print(error, file=stream)
            return error.exit_status
        except Exception:
            traceback.print_exc(file=file)
            raise
        print(f"{job} took {time.process_time():.1f} CPU seconds.", file=file)
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
