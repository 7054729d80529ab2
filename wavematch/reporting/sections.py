"""The page's sections in order, with their captions.

A section is a title and a list of parts. A part turns a view into a table or a picture, or raises
``NothingToShow`` and is left out; so is a section with no part left. To add one, add it here.
"""

from collections.abc import Callable
from functools import partial

from matplotlib.figure import Figure

from . import plot_emulators, plot_outputs, plot_region, plot_waves, tables
from .blocks import Block, Picture
from .view import NothingToShow, View

Part = Callable[[View], Block]


def picture(plot: Callable[[View], Figure], title: str, alt: str, caption: str) -> Part:
    return lambda view: Picture.of(plot(view), title, alt, caption)


def _region(view: View) -> Block:
    if len(view.parameters) == 1:
        caption = (
            "Left: values above the dashed cut-off are ruled out. Right: the values that remain."
        )
    elif len(view.parameters) == 2:
        caption = (
            "Left: blue is the region, and orange is ruled out. Right: the share of each cell that "
            "lies in the region, under up to 300 of the points that the last wave ran."
        )
    else:
        caption = (
            "A panel's horizontal axis is the parameter named in its column, and its vertical axis "
            "the one in its row. Below the diagonal: the least implausibility that a search over "
            "the other parameters found. Blue cells can match; in orange ones no match was found, "
            "though the true minimum may be lower. Above it: optical depth, the share of the other "
            "parameters' values that remain. A panel's darkest cells hold most of the region; "
            "white ones hold none, or too little for the sample to find."
        )
    alt = "Minimum implausibility and optical depth over the most constrained parameters"
    title = "Minimum implausibility and optical depth"
    return Picture.of(plot_region.region(view), title, alt, caption)


def _last_influence(view: View) -> Figure:
    if view.wave() == 1:
        raise NothingToShow("The first wave is also the last.")
    return plot_emulators.influence(view)


SECTIONS: dict[str, list[Part]] = {
    "Parameters": [
        tables.parameters,
        picture(
            plot_region.ranges,
            "The region along each parameter",
            "A histogram of uniform points of the region for each parameter",
            "Where the bars follow the dashed line, the data say nothing about that parameter "
            "alone. Heights show how much of the region lies there; they are not a posterior.",
        ),
        _region,
    ],
    "Waves": [
        tables.waves,
        picture(
            plot_waves.volume,
            "Volume and yield",
            "The volume of the region and the yield, wave by wave",
            "Each step of -1 on the left is a region ten times smaller. A study has done its work "
            "when the volume levels off and the yield is high. Bars are 95% intervals.",
        ),
        picture(
            plot_waves.run_implausibility,
            "Run implausibility",
            "Cumulative distributions of run implausibility, a curve for each wave",
            "How far each point's own runs lie from the targets; no emulator is involved. Curves "
            "move left as waves improve. The height at the cut-off is the share that match.",
        ),
    ],
    "Outputs": [
        tables.targets,
        picture(
            plot_outputs.outputs,
            "Runs against targets",
            "For each target, the outputs of single runs by wave, over the target's band",
            "Runs should gather about the band as waves pass. Single runs of a noisy simulator "
            "scatter beyond it even where their point matches.",
        ),
        picture(
            plot_outputs.series,
            "Series",
            "Runs of each series in early and late waves, with the targets on them",
            "Where curves stay far apart in the last wave, the targets leave the series open.",
        ),
        picture(
            plot_outputs.mean_variance,
            "Mean against variance",
            "For each target, the mean against the variance of the runs at each point, by wave",
            "A dot is a point. Later waves should close in on the band. Spread from top to bottom "
            "is why variance is emulated too, though few replicates exaggerate it.",
        ),
        picture(
            plot_outputs.correlations,
            "Correlations between outputs",
            "A matrix of correlations between mean outputs, and scatter plots of the strongest",
            "Between mean outputs over the last wave's points, with the strongest pairs on the "
            "right. Outputs that move together carry much the same information.",
        ),
    ],
    "What drives the result": [
        picture(
            plot_emulators.ruled_out,
            "Which target rules out how much",
            "The share of the region that each target rules out in each wave",
            "The share of the region before each wave in which that target's implausibility is "
            "above the cut-off, from 500 points. Targets overlap, so a column may exceed 100. "
            "Grey: no emulator in that wave.",
        ),
        picture(
            partial(plot_emulators.influence, wave=1),
            "Which parameter drives which output",
            "The share of each output's variation that each parameter drives over the whole space",
            "Over the ranges given, by the first wave's emulators. Each row sums to 100.",
        ),
        picture(
            _last_influence,
            "Which parameter drives which output, near the region",
            "The share of each output's variation that each parameter drives in the last wave",
            "By the last wave's emulators. A parameter that is already pinned down drives little.",
        ),
    ],
    "Emulators": [
        picture(
            plot_emulators.diagnostics,
            "Validation",
            "Each emulator's verdict by wave, and its standardised errors in the last wave",
            "Each emulator is tested on points that it was not trained on. Nearly all errors "
            "should lie within ±3. One that fails is widened until it passes, or left out.",
        ),
        picture(
            plot_emulators.predictions,
            "Predictions against runs",
            "For each target, predicted against simulated means at held-out points",
            "Dots near the line are good predictions. In a small region the noise of the runs can "
            "outweigh what is left to predict, and a shapeless cloud is then no fault.",
        ),
        tables.warnings,
    ],
    "Failed runs": [
        tables.failures,
        picture(
            plot_waves.failures,
            "When and where runs failed",
            "Failed runs by wave, and the points at which they failed",
            "Right: the parameters that best tell failing points from the rest. A failure rules "
            "nothing out, so where crosses gather the result rests on few runs.",
        ),
    ],
}
