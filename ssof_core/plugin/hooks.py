"""The hooks that a package in the entry-point group `ssof` may implement.

The hook `ssof_KIND` takes nothing and returns a list. It runs only when its kind is needed, so heavy imports go inside.
"""

import pluggy

PROJECT = "ssof"
hookimpl = pluggy.HookimplMarker(PROJECT)

BASE_CLASSES = {
    "instruments": "Instrument",  # readers of spectrographs' files
    "screens": "Screen",  # tests that reject whole exposures
    "steps": "Step",  # preprocessing (paper, §4.1)
    "lsfs": "LineSpread",  # line-spread functions (paper, appendix A)
    "terms": "Term",  # extensions of the forward model
    "regularizers": "Regularizer",  # priors on the templates and features (paper, §2.5)
    "searches": "Search",  # strategies that choose the number of features (paper, §2.4)
    "optimizers": "Optimizer",  # minimisers of the regularized loss (paper, §2.3)
    "indicators": "Indicator",  # further columns of the velocity table
    "checks": "Check",  # tests with which every run audits its inputs and its velocities
    "noise_models": "NoiseModel",  # correlated noise that is fitted together with the planets
    "exporters": "Exporter",  # formats of `ssof export`
}
"""For each kind of part, the name in `ssof_core` of the class whose subclasses its hook returns."""
KINDS = (*BASE_CLASSES, "commands")
"""Every hook's kind. The commands are Typer-style functions, each of which becomes a subcommand of `ssof`."""
