from ._channels.cell import Cell as Cell
from ._channels.fading import Nakagami as Nakagami
from ._channels.fading import Rayleigh as Rayleigh
from ._channels.fading import Rician as Rician
from ._channels.model import ChannelModel as ChannelModel
from ._channels.pair import Pair as Pair
from ._checks import InputError as InputError
from ._envs.single import RsmaEnv as RsmaEnv
from ._envs.vector import RsmaVectorEnv as RsmaVectorEnv
from ._files.inspection import inspect_file as inspect_file
from ._files.load import load_channels as load_channels
from ._model.allocation import Allocation as Allocation
from ._model.beamforming import beamform as beamform
from ._model.power_split import allocate as allocate
from ._model.power_split import mmf_rate as mmf_rate
from ._model.power_split import oracle as oracle
from ._solvers.solve import solve as solve

__version__: str
