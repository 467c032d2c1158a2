"""What `agents` needs beyond the stable names. None of it is a promise to users."""

from lgsbf_env.beamforming.admission_search import search_admissible
from lgsbf_env.beamforming.effort import STEADY as STEADY
from lgsbf_env.beamforming.kernel.entries import proving_solver, unproven_solver
from lgsbf_env.beamforming.metering import solves_by as solves_by
from lgsbf_env.beamforming.posing import served_problem as served_problem
from lgsbf_env.beamforming.stage3 import SOLVERS as SOLVERS
from lgsbf_env.beamforming.stage3 import SolverSource as SolverSource
from lgsbf_env.beamforming.stage3 import check_solver_or_function as check_solver_or_function
from lgsbf_env.envs.base import NetworkEnv as NetworkEnv
from lgsbf_env.envs.base import Policy as Policy
from lgsbf_env.envs.base import decision_in as decision_in
from lgsbf_env.envs.base import play as play
from lgsbf_env.envs.batch import ThreadedVectorEnv as ThreadedVectorEnv
from lgsbf_env.envs.members import members_made_by as members_made_by
from lgsbf_env.envs.members import why_slow as why_slow
from lgsbf_env.envs.routines.choices import choices_routine
from lgsbf_env.envs.sleep_or_serve import GraphObserver as GraphObserver
from lgsbf_env.envs.sleep_or_serve import SleepOrServeEnv as SleepOrServeEnv
from lgsbf_env.envs.stepper import BatchStepper as BatchStepper
from lgsbf_env.envs.task import TASKS as TASKS
from lgsbf_env.envs.task import Task as Task
from lgsbf_env.envs.task import register_task as register_task
from lgsbf_env.envs.task import task_implied_by as task_implied_by
from lgsbf_env.envs.task import task_named as task_named
from lgsbf_env.errors import PlugInError as PlugInError
from lgsbf_env.files.traffic_log import read_again as read_again
from lgsbf_env.files.traffic_log import read_traffic as read_traffic
from lgsbf_env.jit import allocating as allocating
from lgsbf_env.jit import entry as entry
from lgsbf_env.jit import entry_over as entry_over
from lgsbf_env.jit import inlined as inlined
from lgsbf_env.jit import lean as lean
from lgsbf_env.jit import merged as merged
from lgsbf_env.jit import primitive as primitive
from lgsbf_env.jit import record as record
from lgsbf_env.jit import slow_to_compile as slow_to_compile
from lgsbf_env.jit import step as step
from lgsbf_env.jit.compile_events import announce_ahead as announce_ahead
from lgsbf_env.jit.compile_events import working_time_s as working_time_s
from lgsbf_env.jit.mode import STOCK as STOCK
from lgsbf_env.jit.routine import compiling_alone as compiling_alone
from lgsbf_env.jit.routine import cores as cores
from lgsbf_env.network import reach as reach
from lgsbf_env.network.day import DAY_S as DAY_S
from lgsbf_env.network.day import HOURS as HOURS
from lgsbf_env.network.decision import all_asleep as all_asleep
from lgsbf_env.network.depths import OF_DEPTHS as OF_DEPTHS
from lgsbf_env.network.packed import patience_of as patience_of
from lgsbf_env.network.plug_ins import PLUG_INS as PLUG_INS
from lgsbf_env.network.plug_ins import name_of as name_of
from lgsbf_env.network.purposes import Purpose as Purpose
from lgsbf_env.observation import COUNT as COUNT
from lgsbf_env.scheduler import forecast as forecast
from lgsbf_env.scheduler import link_features as link_features
from lgsbf_env.scheduler.planning import prices_for_targets as prices_for_targets
from lgsbf_env.scheduler.planning import unit_w_of as unit_w_of
from lgsbf_env.scheduler.planning import with_prices as with_prices
from lgsbf_env.scheduler.predictor import AdmissionPredictor as AdmissionPredictor
from lgsbf_env.scheduler.pricing import overflow_w as overflow_w
from lgsbf_env.scheduler.pricing import prices_by as prices_by
from lgsbf_env.scheduler.search import Found as Found
from lgsbf_env.scheduler.search import Prices as Prices
from lgsbf_env.scheduler.search import cheapest as cheapest
from lgsbf_env.scheduler.search import search_schedule
from lgsbf_env.scheduler.sleep_graph import graph_of as graph_of
from lgsbf_env.simulation.metrics import StepMetrics as StepMetrics
from lgsbf_env.simulation.settlement import FIRST_CONTROLLERS as FIRST_CONTROLLERS
from lgsbf_env.simulation.settlement import QUEUEING as QUEUEING
from lgsbf_env.simulation.settlement import SLEEPING as SLEEPING

ROUTINES = {
    "solver": proving_solver,
    "large solver": unproven_solver,
    "admission": search_admissible,
    "queue search": search_schedule,
    "questions": choices_routine,
}
