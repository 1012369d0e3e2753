import os

# Tests run side by side, and threads would change the last digits of a fit.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
