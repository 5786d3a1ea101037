"""The plot methods of results, as flat mixins. Each hands the fit to a function of `smrhet.report`."""
