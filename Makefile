PYTHON ?= python3
BIN := .venv/bin
WORKERS ?= 2

.PHONY: demo test test-lowest references baselines leaderboard

demo: .venv/installed
	$(BIN)/python train.py --steps 10240 --out runs/demo/agent --overwrite
	$(BIN)/python evaluate.py --controllers all-on random lgsbf runs/demo/agent pretrained \
		--episodes 30 --out runs/demo/results --overwrite

test: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -c "import lgsbf_env; lgsbf_env.Scenario().sample()"
	$(BIN)/pytest -q -n 2 --dist worksteal

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c "import sys; sys.version_info >= (3, 11) or sys.exit('Python 3.11 or newer is needed: make PYTHON=python3.11')"
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt torch==2.13.0
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[ray,test]"
	touch $@

# The tests on the lower bounds that pyproject.toml declares.
test-lowest:
	$(PYTHON) -m venv --clear build/lowest
	sed -n '/^dependencies/,/^test/s/.*"\(.*\)>=\(.*\)".*/\1==\2/p' pyproject.toml > build/lowest.txt
	build/lowest/bin/pip install --quiet --constraint build/lowest.txt torch==2.13.0
	build/lowest/bin/pip install --quiet --constraint build/lowest.txt --editable ".[ray,test]"
	build/lowest/bin/python -c "import lgsbf_env; lgsbf_env.Scenario().sample()"
	build/lowest/bin/pytest -q -n 2 --dist worksteal

# Each suite's shipped results: the expert, the best known power and a proven floor.
SHIFTED := few-users many-users low-sinr high-sinr no-cache large-cache tight-backhaul dense
references: $(patsubst %,reference-%,paper $(SHIFTED) daily)
SEARCH = optimal,budget=3000
reference-paper: SEARCH = optimal
reference-daily: SEARCH =
reference-%:
	rm -f agents/benchmark/references/$*-v1.csv
	$(BIN)/lgsbf evaluate --suite $*-v1 --controllers lgsbf $(SEARCH) --workers $(WORKERS) \
		--out runs/references/$*
	cp runs/references/$*/results.csv agents/benchmark/references/$*-v1.csv
