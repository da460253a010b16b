from ._printable import Result as Result
from ._printable import load_result as load_result
from ._report.page import write_report as write_report
from ._scoring.evaluate import evaluate as evaluate
