"""The seeded linear map that makes any table look Gaussian: fold, rotate, keep."""
