"""`sfft`: the public call, its check and its methods. Private."""
