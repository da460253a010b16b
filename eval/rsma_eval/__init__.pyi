from ._report.page import write_report as write_report
from ._result import Result as Result
from ._result import load_result as load_result
from ._scoring.evaluate import evaluate as evaluate
