"""This package gives the Snakemake rules their inputs, and starts their stages."""


def snakefile() -> str:
    """Return the path of mlcf's workflow, for the `snakefile` of a Snakemake `module`.

    Returns
    -------
    str
        The path of the Snakefile that was installed with this package.

    Examples
    --------
    >>> import mlcf
    >>> mlcf.snakefile().endswith("Snakefile")
    True
    """
    from mlcf.config.loading import BUNDLE

    return str(BUNDLE / "workflow" / "Snakefile")
