"""The method of Taniguchi et al. (2021, AJ 162, 111). Equation numbers here are that paper's."""
