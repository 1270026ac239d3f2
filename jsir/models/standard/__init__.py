"""All that is particular to SIR and SEIR: their flows, their parameters' names, and their starts."""
