"""The R packages that only some models need, and how to install an R package."""

# Tests keep the set-up and the conda files in step with this.
OPTIONAL = {
    "survival": "Cox refit and stepwise",
    "statmod": "the Tweedie family",
    "MASS": "the negative binomial family",
}


def how_to_install(name: str) -> str:
    """Give the command for conda, for Debian and for any R."""
    return (
        f"Install it with `conda install -c conda-forge r-{name.lower()}`, `sudo apt-get install "
        f"r-cran-{name.lower()}` or `Rscript -e 'install.packages(\"{name}\")'`."
    )
