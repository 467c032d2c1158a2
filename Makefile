PYTHON ?= python3
BIN := .venv/bin
WORKERS ?= 2
# pip compiles no bytecode here, so without this every process of the tests would compile torch's.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint compile compile-solver docs test-newest test-lowest references tuned weights sleep-policy sleep-policy-v2 leaderboard recipes

demo: .venv/installed
	$(BIN)/python examples/quickstart.py

# Compiling takes one core for minutes, so the installation and the static checks run beside it.
test: .venv/numerics
	$(MAKE) --no-print-directory -j 2 compile lint
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

# Otherwise each of the tests' processes would compile the same code.
compile: compile-solver .venv/installed
	$(BIN)/lgsbf compile

compile-solver: .venv/numerics
	$(BIN)/python -c "import lgsbf_env; lgsbf_env.Scenario().sample()"

# All that the solver needs.
.venv/numerics: pyproject.toml constraints.txt
	@$(PYTHON) -c "import sys; sys.version_info >= (3, 11) or sys.exit('Python 3.11 or newer is needed: make PYTHON=python3.11')"
	@echo "Installing into .venv; this takes a few minutes."
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt gymnasium numba scipy
	touch $@

.venv/installed: .venv/numerics
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt torch==2.13.0
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable ".[test]"
	touch $@

# The manual as a site, in build/site. A broken link fails it.
docs: .venv/installed
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[docs]"
	rm -rf build/manual
	mkdir -p build/manual
	cp -r README.md CITATION.cff docs examples recipes build/manual
	$(BIN)/zensical build --clean --strict

# As a user has it: installed elsewhere, with nothing pinned. It also runs the slow tests, and the
# README and the guides at their full size. NEWEST is the last python3.N on the PATH, unless given.
NEWEST ?= $(lastword python3 $(foreach n,12 13 14 15 16 17 18 19,$(shell python3.$(n) -c "print('python3.$(n)')" 2>/dev/null)))
test-newest: ELSEWHERE := $(or $(TMPDIR),/tmp)/lgsbf-newest-$(shell id -u)
test-newest:
	rm -rf $(ELSEWHERE)
	mkdir -p $(ELSEWHERE)/work
	git ls-files --cached --others --exclude-standard | tar -cf - -T - | tar -xf - -C $(ELSEWHERE)/work
	$(NEWEST) -m venv $(ELSEWHERE)/venv
	$(ELSEWHERE)/venv/bin/pip install --quiet "$(ELSEWHERE)/work[test]"
	$(ELSEWHERE)/venv/bin/pip install --quiet ray || echo "Ray has no build for this Python, so its test is skipped."
	cd $(ELSEWHERE)/work && rm -rf agents lgsbf_env build *.egg-info
	$(ELSEWHERE)/venv/bin/python --version
	$(ELSEWHERE)/venv/bin/pip list --format freeze | grep -iE "^(gymnasium|numba|numpy|pandas|scipy|stable.baselines3|torch)=="
	cd $(ELSEWHERE)/work && ../venv/bin/lgsbf compile && ../venv/bin/pytest -q -n 2 --dist worksteal -m ""
	rm -rf $(ELSEWHERE)

# The tests on the lower bounds that pyproject.toml declares.
test-lowest:
	$(PYTHON) -m venv --clear build/lowest
	sed -n '/^dependencies/,/^test/s/.*"\(.*\)>=\([^,"]*\).*/\1==\2/p' pyproject.toml > build/lowest.txt
	build/lowest/bin/pip install --quiet --constraint build/lowest.txt torch==2.13.0
	build/lowest/bin/pip install --quiet --constraint build/lowest.txt --editable ".[ray,test]"
	build/lowest/bin/python -c "import lgsbf_env; lgsbf_env.Scenario().sample()"
	build/lowest/bin/pytest -q -n 2 --dist worksteal -m "" -k "not as_written"

# Each suite's shipped results: the expert, the best known score, and a proven floor if there is one.
SHIFTED := few-users many-users low-sinr high-sinr no-cache large-cache tight-backhaul
PARTIAL := aged partial statistical paper-literal
QUEUES := queue busy-queue daily-queue
SLEEP := sleep busy-sleep bursty-sleep
TARGETS := targets busy-targets bursty-targets
references: $(patsubst %,reference-%,paper $(SHIFTED) dense daily $(PARTIAL) $(QUEUES) $(SLEEP) town city) \
	$(patsubst %,reference-%,$(TARGETS) district) reference-aged-v2 reference-all-round-v1
REFERENCE = lgsbf optimal,budget=3000
reference-paper: REFERENCE = lgsbf optimal
reference-dense: REFERENCE = lgsbf optimal,budget=400 pretrained
reference-daily: REFERENCE = lgsbf
$(patsubst %,reference-%,$(PARTIAL)): REFERENCE = lgsbf lgsbf-tuned clairvoyant
reference-aged-v2: REFERENCE = lgsbf sample-average
reference-all-round-v1: REFERENCE = lgsbf,bisect=true
$(patsubst %,reference-%,$(QUEUES)): REFERENCE = lgsbf sweep patient drift queue-policy
$(patsubst %,reference-%,$(SLEEP)): REFERENCE = lgsbf drift duty-cycle timer look-ahead sleep-policy no-delay
$(patsubst %,reference-%,$(TARGETS)): REFERENCE = duty-cycle timer look-ahead sleep-policy-v2
reference-district: REFERENCE = all-on duty-cycle timer look-ahead sleep-policy-v2
reference-town: REFERENCE = lgsbf,bisect=true lgsbf-tuned greedy,budget=500 sweep pretrained-v2
reference-city: REFERENCE = lgsbf,bisect=true sweep pretrained-v2
reference-%: SUITE = $(if $(findstring -v,$*),$*,$*-v1)
reference-%:
	rm -f agents/benchmark/references/$(SUITE).csv
	$(BIN)/lgsbf evaluate --suite $(SUITE) --controllers $(REFERENCE) --workers $(WORKERS) \
		--out runs/references/$*
	cp runs/references/$*/results.csv agents/benchmark/references/$(SUITE).csv

# The rivals' settings on the suites with targets. Make their references again afterwards.
tuned: .venv/installed
	$(BIN)/python -m benchmarks.tuned $(WORKERS)

# The shipped weights, except those of pretrained, which never change.
FAMILIES := agents/learning
weights:
	$(BIN)/lgsbf train --method probe --scenario aged --variety 0.4 --width 40 --layers 3 \
		--steps 460800 --validate-every 92160 --validation-episodes 500 --learning-rate 0.0015 \
		--workers $(WORKERS) --out runs/oneshot
	rm -r $(FAMILIES)/planner/oneshot
	cp -r runs/oneshot/best $(FAMILIES)/planner/oneshot
	$(BIN)/python -m agents.learning.moves.training $(FAMILIES)/moves/pretrained-v2.safetensors
	$(BIN)/python -m agents.learning.stations.training $(FAMILIES)/stations/station-policy.safetensors
	$(BIN)/python -m agents.learning.estimator.training $(FAMILIES)/estimator/oneshot-v2.safetensors $(WORKERS)
	rm -r $(FAMILIES)/waiting/queue-policy
	$(BIN)/python -m agents.learning.waiting.training $(FAMILIES)/waiting/queue-policy
	$(MAKE) sleep-policy sleep-policy-v2

sleep-policy-v2: .venv/installed
	$(BIN)/python -m agents.learning.constrained.training runs/$@
	cp runs/$@/policy.safetensors runs/$@/prices.safetensors $(FAMILIES)/constrained/$@

sleep-policy: STAGE = $(BIN)/lgsbf train --validate-every 163840 --validation-episodes 16 --workers $(WORKERS)
sleep-policy: .venv/installed
	$(STAGE) --scenario sleep --set drop_w=60 --variety 0.5 --steps 2949120 --out runs/$@-first
	$(STAGE) --init runs/$@-first/best --scenario $(FAMILIES)/team/two-deadlines.toml --variety 0.7 \
		--learning-rate 0.002 --batch-size 512 --seed 1 --steps 2293760 --out runs/$@
	rm -r $(FAMILIES)/team/$@
	cp -r runs/$@/best $(FAMILIES)/team/$@

leaderboard: .venv/installed
	$(BIN)/python -m benchmarks.leaderboard $(WORKERS)

# The recipes of docs/libraries.md. Each library gets an environment of its own under build/.
torchrl_NEEDS = torchrl==0.14.1 --editable .
tianshou_NEEDS = tianshou==2.0.1 --editable .
d3rlpy_NEEDS = d3rlpy==2.8.1 safetensors
.PRECIOUS: build/%/installed
build/%/installed:
	$(PYTHON) -m venv build/$*
	build/$*/bin/pip install --quiet torch==2.13.0
	build/$*/bin/pip install --quiet torch==2.13.0 $($*_NEEDS)
	touch $@

recipes: recipe-torchrl recipe-tianshou recipe-d3rlpy
recipe-%: build/%/installed
	build/$*/bin/python -m recipes.with_$*

OFFLINE := runs/recipes
COMMA := ,
RECORD = $(BIN)/lgsbf dataset --env Choices --scenario aged --episodes 2000 --workers $(WORKERS)
D3RLPY = build/d3rlpy/bin/python -m recipes.with_d3rlpy
recipe-d3rlpy: .venv/installed build/d3rlpy/installed
	$(RECORD) --out $(OFFLINE)/clean
	$(RECORD) --noise 0.3 --out $(OFFLINE)/noisy
	$(D3RLPY) clone $(OFFLINE)/clean/lgsbf-* $(OFFLINE)/clone.safetensors
	$(D3RLPY) clone $(OFFLINE)/noisy/lgsbf-* $(OFFLINE)/noisy-clone.safetensors
	$(D3RLPY) cql $(OFFLINE)/noisy/lgsbf-* $(OFFLINE)/noisy-cql.safetensors
	$(BIN)/lgsbf evaluate --suite aged-v1 --out $(OFFLINE)/d3rlpy --overwrite --controllers \
		lgsbf $(patsubst %,recipes/controller.py:load$(COMMA)weights=$(OFFLINE)/%.safetensors,clone noisy-clone noisy-cql)
