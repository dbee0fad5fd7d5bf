"""`--captures`: each emission as a SigMF pair. Private."""
