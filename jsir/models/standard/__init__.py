"""All that is particular to SIR and SEIR: their flows, parameters' names and starts."""
