import importlib
import sys

ALL = ("search", "invented", "decisions", "waiting", "scale", "recording", "sweeps")

name, *arguments = sys.argv[1:] or [None]
if name is not None and name not in (*ALL, "chaos"):
    sys.exit(f"There is no benchmark {name}. Choose from {', '.join(ALL)}.")
status = 0
for each in [name] if name else ALL:
    print(f"== {each}", flush=True)
    status |= importlib.import_module(f"benchmarks.{each}").main(arguments)
sys.exit(status)
