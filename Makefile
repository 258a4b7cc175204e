PYTHON ?= python3
ONE_THREAD = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1

.PHONY: demo test lint

# Learn MountainCar-v0 from 10,000 steps and print the mean return over 100 episodes.
demo: .venv-demo/installed
	.venv-demo/bin/lp-resolve train MountainCar-v0 --steps 10000 --seed 0

test: .venv/installed
	$(ONE_THREAD) .venv/bin/python -m pytest -n 2

lint: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports --no-cache

.venv-demo/installed: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/python -m pip install --quiet --editable .
	touch $@

# PyTorch comes first, so that Stable-Baselines3 does not choose the release.
.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --no-compile torch==2.13.0
	.venv/bin/python -m pip install --quiet --no-compile --editable ".[dev]"
	touch $@
