from ._agent import Agent as Agent
from ._baselines import baseline as baseline
from ._local_ray import local_ray as local_ray
from ._run import load as load
from ._seeds import train_seeds as train_seeds
from ._train import resume as resume
from ._train import train as train
from ._vec_env import make_vec_env as make_vec_env

__version__: str
