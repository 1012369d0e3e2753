"""`python -m mlcf` is the command `mlcf`."""

import sys

from mlcf.cli.main import main

sys.exit(main())
