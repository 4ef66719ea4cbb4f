"""Song, Wikle, Anderson and Lack (2007): Kain-Fritsch convection with a random trigger, trained on rain.

The paper's radar data are not available, so the training and the forecasts are twin experiments.
Parts for --only: column, front, training, forecasts.
"""

from evidence import finished_run, wanted
from reproductions.trigger import column, front, twin


def add_arguments(parser):
    parser.add_argument("--example", default="trigger", choices=("trigger", "trigger-quick"))
    parser.add_argument("--seeds", type=int, default=10, help="truths of the other case")
    parser.add_argument("--members", type=int, default=20, help="of each ensemble forecast")


def claims(options):
    if wanted(options, "column"):
        yield from column.claims(options)
    if wanted(options, "front"):
        yield from front.claims(options)
    if wanted(options, "training") or wanted(options, "forecasts"):
        folder = finished_run(options, options.example, options.example)
    if wanted(options, "training"):
        yield from twin.training(folder)
    if wanted(options, "forecasts"):
        yield from twin.forecasts(folder, options)
