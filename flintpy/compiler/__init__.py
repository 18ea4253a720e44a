"""From a `Model` to a `Program`: open its inputs and bind its names."""
