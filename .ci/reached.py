"""Read coverage.py's JSON report, and fail if no function ran in some folder of the package."""

import json
import sys
from collections import Counter
from pathlib import Path

report = json.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))
ran, total = Counter(), Counter()
for path, file in report["files"].items():
    for name, function in file["functions"].items():
        if name:  # The lines outside functions have no name, and an import runs them.
            ran[Path(path).parent] += function["summary"]["covered_lines"]
            total[Path(path).parent] += function["summary"]["num_statements"]

for folder in sorted(total):
    print(f"{ran[folder] / total[folder]:4.0%} of the statements ran in {folder}")
if missed := [str(folder) for folder in total if not ran[folder]]:
    sys.exit(f"No quick test reaches {', '.join(missed)}. Add one to tests/quick.toml.")
