"""Reading a receptor from the KINETIC block of NMODL, the language of NEURON's .mod files.

The text is parsed (`_syntax`) and its declarations are collected (`_program`). Then its
arithmetic is followed on paper (`_machine`), with every input left unknown, which shows
the receptor's reactions (`_receptor`) and the transmitter (`_transmitter`). Following it
again at several concentrations gives the rates (`_rates`), and with one state filled at
a time, the open states (`_conductances`). `_read` puts these together, and `_departures` says
where NEURON would do otherwise.
"""
