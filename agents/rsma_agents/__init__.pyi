from . import differentiable as differentiable
from ._onnx.foreign import OnnxModel as OnnxModel
from ._playing.agent import Agent as Agent
from ._playing.baselines import baseline as baseline
from ._playing.sb3_models import Sb3Model as Sb3Model
from ._playing.sb3_models import from_sb3 as from_sb3
from ._playing.vec_env import make_vec_env as make_vec_env
from ._runs.config import RunConfig as RunConfig
from ._runs.export import ExportedFile as ExportedFile
from ._runs.export import export as export
from ._runs.folder import read_config as read_config
from ._runs.loading import TrainedAgent as TrainedAgent
from ._runs.loading import from_onnx as from_onnx
from ._runs.loading import list_pretrained as list_pretrained
from ._runs.loading import list_runs as list_runs
from ._runs.loading import load as load
from ._runs.loading import load_all as load_all
from ._seeds.local_ray import local_ray as local_ray
from ._seeds.seeds import train_seeds as train_seeds
from ._streams import random_stream as random_stream
from ._training.recipe import shipped_recipe as shipped_recipe
from ._training.train import resume as resume
from ._training.train import train as train

__version__: str
