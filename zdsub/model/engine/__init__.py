"""From blocks of voxels to coefficients: subsampling, the five likelihoods and the solver."""
