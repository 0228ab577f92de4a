"""Print the outcomes in galaxy-tool-test's JSON files, and fail unless each file has tests and all passed."""

import json
import sys
from pathlib import Path

files = [json.loads(Path(path).read_text())["tests"] for path in sys.argv[1:]]
tests = [test for listed in files for test in listed]
for test in tests:
    outcome = test["data"]
    print(test["id"], outcome["status"], *outcome.get("output_problems", []), outcome.get("execution_problem", ""))
failed = sum(test["data"]["status"] != "success" for test in tests)
print(f"{len(tests) - failed} passed, {failed} failed")
sys.exit(bool(failed) or not all(files))
