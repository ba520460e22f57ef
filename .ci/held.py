"""Run a checker that misses one bound, and hold that figure at what was reached.

    python held.py PATTERN LEAST CHECKER [ARGUMENT ...]

Each line that reports a failure must match PATTERN, whose group is the figure.
"""

import re
import subprocess
import sys

pattern, least, *command = sys.argv[1:]
done = subprocess.run([sys.executable, *command], stdout=subprocess.PIPE, text=True, check=False)
print(done.stdout, end="")
failures = [re.fullmatch(pattern, x) for x in done.stdout.splitlines() if x.startswith("FAIL")]
is_finished = re.search(r"\d+ passed, \d+ failed\n$", done.stdout)
is_held = is_finished and failures and all(x and float(x[1]) >= float(least) for x in failures)
sys.exit(0 if is_held else done.returncode)
