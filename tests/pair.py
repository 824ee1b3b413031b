"""Run two workers as one cluster, and print how each ended: pair.py FOLDER RUNS [VICTIM]."""

import json
import subprocess
import sys
import time
from pathlib import Path

if __name__ == "__main__":
    folder, runs, *victim = Path(sys.argv[1]), *sys.argv[2:]
    worker = [sys.executable, Path(__file__).with_name("worker.py"), "1", runs]
    pair = [
        subprocess.Popen([*worker, folder / i, "7001", "2", i], stdout=subprocess.PIPE, text=True)
        for i in "01"
    ]
    try:
        if victim:
            while not (folder / "0" / "checkpoint-0.json").exists() and pair[0].poll() is None:
                time.sleep(0.05)
            pair[int(victim[0])].kill()
        print(json.dumps([[p.communicate(timeout=60)[0], p.returncode] for p in pair]))
    finally:
        for process in pair:
            process.kill()
