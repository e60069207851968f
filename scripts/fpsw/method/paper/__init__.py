"""The method of Taniguchi et al. (2021, AJ 162, 111). Equation numbers here are that paper's.

matrix    X = ln[(P_hot - P_sky) / k T_atm]                      equations 14 to 16, and 28
godec     X = L + S + E                                          equation 18; Algorithms 1 and 2
spectra   T_ast = T_atm [1 - exp(X - L)], and its mean when ON   equations 26 and 27
          the conventional spectrum, T_sys (ON - OFF) / OFF      equation 1
"""
