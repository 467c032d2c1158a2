PYTHON ?= python3
BIN := .venv/bin
WORKERS ?= 2

.PHONY: demo test docs test-lowest references weights baselines leaderboard recipes

demo: .venv/installed
	$(BIN)/python train.py --scenario aged --steps 10240 --validate-every 5120 \
		--validation-episodes 50 --out runs/demo/agent --overwrite
	$(BIN)/python evaluate.py --suite aged-v1 --episodes 100 --out runs/demo/results --overwrite \
		--controllers all-on lgsbf lgsbf-tuned runs/demo/agent oneshot

test: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/python -c "import lgsbf_env; lgsbf_env.Scenario().sample()"
	$(BIN)/pytest -q -n 2 --dist worksteal

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c "import sys; sys.version_info >= (3, 11) or sys.exit('Python 3.11 or newer is needed: make PYTHON=python3.11')"
	@echo "Installing into .venv; this takes a few minutes."
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt torch==2.13.0
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[ray,test]"
	touch $@

# The manual as a site, in build/site. A broken link fails it.
docs: .venv/installed
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[docs]"
	rm -rf build/manual
	mkdir -p build/manual
	cp -r README.md CITATION.cff docs examples recipes build/manual
	$(BIN)/zensical build --clean --strict

# The tests on the lower bounds that pyproject.toml declares.
test-lowest:
	$(PYTHON) -m venv --clear build/lowest
	sed -n '/^dependencies/,/^test/s/.*"\(.*\)>=\(.*\)".*/\1==\2/p' pyproject.toml > build/lowest.txt
	build/lowest/bin/pip install --quiet --constraint build/lowest.txt torch==2.13.0
	build/lowest/bin/pip install --quiet --constraint build/lowest.txt --editable ".[ray,test]"
	build/lowest/bin/python -c "import lgsbf_env; lgsbf_env.Scenario().sample()"
	build/lowest/bin/pytest -q -n 2 --dist worksteal

# Each suite's shipped results: the expert, the best known score, and a proven floor if there is one.
SHIFTED := few-users many-users low-sinr high-sinr no-cache large-cache tight-backhaul
PARTIAL := aged partial statistical paper-literal
references: $(patsubst %,reference-%,paper $(SHIFTED) dense daily $(PARTIAL) town city)
REFERENCE = lgsbf optimal,budget=3000
reference-paper: REFERENCE = lgsbf optimal
reference-dense: REFERENCE = lgsbf optimal,budget=400 pretrained
reference-daily: REFERENCE = lgsbf
$(patsubst %,reference-%,$(PARTIAL)): REFERENCE = lgsbf lgsbf-tuned clairvoyant
reference-town: REFERENCE = lgsbf-tuned greedy,budget=500 sweep pretrained-v2
reference-city: REFERENCE = sweep pretrained-v2
reference-%:
	rm -f agents/benchmark/references/$*-v1.csv
	$(BIN)/lgsbf evaluate --suite $*-v1 --controllers $(REFERENCE) --workers $(WORKERS) \
		--out runs/references/$*
	cp runs/references/$*/results.csv agents/benchmark/references/$*-v1.csv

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

# The learned baselines of docs/results.md. Each command resumes, so this can be run again.
LGSBF = cd runs/baselines && ../../$(BIN)/lgsbf
TRAIN = $(LGSBF) train --workers $(WORKERS)
PPO = --steps 81920 --validate-every 16384
baselines:
	mkdir -p runs/baselines
	for seed in 0 1 2; do ($(TRAIN) --scenario aged --seed $$seed --out aged-ppo-$$seed) || exit; done
	$(LGSBF) dataset --workers $(WORKERS) --scenario aged --expert lgsbf --episodes 400 --out data/aged
	$(LGSBF) train --method bc --dataset data/aged --out aged-clone
	$(LGSBF) dataset --workers $(WORKERS) --expert lgsbf --episodes 2000 --out data/moves
	$(TRAIN) --method bc --dataset data/moves --epochs 6 --learning-rate 0.003 --out clone
	$(TRAIN) --method bc --dataset data/moves --epochs 6 --policy mlp --out clone-mlp
	$(TRAIN) $(PPO) --seed 0 --out ppo-0
	$(TRAIN) $(PPO) --seed 1 --out ppo-1
	$(TRAIN) $(PPO) --seed 2 --out ppo-2
	$(TRAIN) $(PPO) --policy mlp --learning-rate 0.0003 --out ppo-mlp
	$(TRAIN) --init clone --steps 32768 --validate-every 8192 --learning-rate 0.0003 --out clone-ppo
	$(LGSBF) dataset --workers $(WORKERS) --expert lgsbf-keep-cached,bisect=true --env Delivery \
		--episodes 400 --out data/decisions
	$(TRAIN) --method bc --dataset data/decisions --epochs 12 --learning-rate 0.003 --caution 20 \
		--validation-episodes 300 --out delivery
	$(TRAIN) --scenario daily --init delivery --steps 40960 --validate-every 8192 \
		--learning-rate 0.0003 --validation-episodes 5 --out daily-delivery
	$(TRAIN) --scenario daily --init pretrained --method dagger --expert greedy --search --veto 1 \
		--episodes 24 --rounds 1 --epochs 1 --learning-rate 0.0005 --validation-episodes 3 --out daily

# The tables of docs/results.md. It needs `make baselines`; town's and city's rows are references.
SCORE = $(LGSBF) evaluate --workers $(WORKERS) --out ../$@ $(NETWORKS) --controllers
GUARDED := lgsbf-tuned,margin_db=1.5 sweep,margin_db=2
leaderboard: $(patsubst %,leaderboard/%,$(PARTIAL) paper $(SHIFTED) dense daily aged-dense aged-daily)
leaderboard/%: NETWORKS = --suite $*
leaderboard/aged-dense: NETWORKS = --scenario dense --set csi_correlation=0.7 --episodes 40
leaderboard/aged-daily: NETWORKS = --scenario daily --set csi_correlation=0.7 --episodes 10
leaderboard/%: ENTRANTS = lgsbf lgsbf-tuned sweep pretrained-v2 pretrained
$(patsubst %,leaderboard/%,$(PARTIAL)): ENTRANTS = lgsbf lgsbf-tuned lgsbf,margin_db=1 \
	$(GUARDED) sample-average oneshot
leaderboard/aged: ENTRANTS += sample-average,truths=4 sweep sweep,margin_db=2,budget=8 all-on \
	station-rule station-policy aged-ppo-0 aged-ppo-1 aged-ppo-2 aged-clone
leaderboard/paper: ENTRANTS = pretrained-v2 pretrained-v2,budget=5 pretrained-v2,budget=10 sweep \
	sweep,budget=5 sweep,budget=10 greedy greedy,budget=40 greedy,budget=80 pretrained \
	pretrained,budget=5 lgsbf-tuned lgsbf-keep-cached lgsbf backhaul-selection station-selection \
	random all-on pretrained,untrained=true pretrained,search=false clone clone-ppo ppo-0 ppo-1 \
	ppo-2 clone-mlp ppo-mlp delivery
leaderboard/daily: ENTRANTS = lgsbf lgsbf-tuned hysteresis sweep pretrained-v2 pretrained daily \
	daily-delivery
leaderboard/dense: ENTRANTS = lgsbf-tuned sweep pretrained-v2 pretrained
leaderboard/aged-dense: ENTRANTS = oneshot lgsbf-tuned $(GUARDED)
leaderboard/aged-daily: ENTRANTS = oneshot lgsbf lgsbf-tuned $(GUARDED)
leaderboard/%:
	$(SCORE) $(ENTRANTS)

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
	$(BIN)/lgsbf evaluate --suite aged-v1 --truths 8 --out $(OFFLINE)/d3rlpy --overwrite --controllers \
		lgsbf $(patsubst %,recipes/controller.py:load$(COMMA)weights=$(OFFLINE)/%.safetensors,clone noisy-clone noisy-cql)
