from ._printable import Result as Result
from ._printable import Sweep as Sweep
from ._printable import load_result as load_result
from ._printable import load_sweep as load_sweep
from ._report.page import write_report as write_report
from ._scoring.evaluate import evaluate as evaluate
from ._scoring.players.team import Team as Team
from ._scoring.sweep import sweep as sweep
