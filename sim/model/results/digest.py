"""Computes a run's digest, which is a fingerprint of every decision and delivery."""

import json
from collections.abc import Iterable
from hashlib import sha256

from sim.model.results.model import TaskResult


def digest_of(tasks: Iterable[TaskResult]) -> str:
    digest = sha256()
    for task in tasks:
        figures = [*task.powers_w, task.energy_j, task.latency_s, task.edge_share]
        # Seven digits: maths libraries differ in the last few of sixteen.
        rounded = [None if figure is None else f"{figure:.6e}" for figure in figures]
        digest.update(json.dumps([task.id, task.status, task.decision, task.route, rounded]).encode())
    return digest.hexdigest()
