import importlib
import sys
from pathlib import Path

KNOWN = sorted(path.stem for path in Path(__file__).parent.glob("[!_]*.py") if "\ndef main(" in path.read_text())
ONLY_BY_NAME = ("chaos", "judge")  # they take long

name, *arguments = sys.argv[1:] or [None]
if name is not None and name not in KNOWN:
    sys.exit(f"There is no benchmark {name}. Choose from {', '.join(KNOWN)}.")
status = 0
for each in [name] if name else [each for each in KNOWN if each not in ONLY_BY_NAME]:
    print(f"== {each}", flush=True)
    status |= importlib.import_module(f"benchmarks.{each}").main(arguments)
sys.exit(status)
