"""Writes calls.csv: generated calls between 40 people, who mostly call someone they called before."""

import random
from datetime import datetime, timedelta
from pathlib import Path

dice = random.Random(0)
known: dict[int, list[int]] = {}
now = datetime(2025, 1, 6, 8)
lines = ["source,target,date"]
for _ in range(800):
    now += timedelta(minutes=dice.randrange(1, 90))
    caller = dice.randrange(40)
    earlier = known.setdefault(caller, [])
    repeats = earlier and dice.random() < 0.85
    callee = dice.choice(earlier) if repeats else (caller + dice.randrange(1, 40)) % 40
    earlier.append(callee)
    lines.append(f"p{caller},p{callee},{now:%Y-%m-%d %H:%M}")
Path(__file__).with_name("calls.csv").write_text("\n".join(lines) + "\n")
