"""What `agents` needs beyond the stable names. None of it is a promise to users."""

from lgsbf_env.beamforming.effort import STEADY as STEADY
from lgsbf_env.envs import compiled_batch as compiled_batch
from lgsbf_env.envs.base import NetworkEnv as NetworkEnv
from lgsbf_env.envs.base import Policy as Policy
from lgsbf_env.envs.members import members_made_by as members_made_by
from lgsbf_env.envs.task import Task as Task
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
from lgsbf_env.jit.cache import working_time_s as working_time_s
from lgsbf_env.network import reach as reach
from lgsbf_env.network.decision import fill_links_that_fit as fill_links_that_fit
from lgsbf_env.network.instance import SINR_RANGE_DB as SINR_RANGE_DB
from lgsbf_env.observation import COUNT as COUNT
from lgsbf_env.simulation.queue import Books as Books
from lgsbf_env.simulation.settlement import QUEUEING as QUEUEING
from lgsbf_env.tasks import TASKS as TASKS
from lgsbf_env.tasks import task_implied_by as task_implied_by
from lgsbf_env.tasks import task_named as task_named
