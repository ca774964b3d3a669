"""A forecast in a notebook: a run's display, where it starts, and its bands."""

from popdsl.inference.forecast.results import Forecast
from popdsl.report.notebook import run
from popdsl.report.notebook.markup import plain_markdown, table_markdown
from popdsl.report.text.forecast import band_table, is_stopped, start_text


def markdown(forecast: Forecast) -> str:
    parts = [run.markdown(forecast), plain_markdown(start_text(forecast))]
    bands = [] if is_stopped(forecast) else [table_markdown(*band_table(forecast))]
    return "\n\n".join(parts + bands)
