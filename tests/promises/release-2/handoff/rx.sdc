# rx has one clock, and every port is synchronous to it. Inside a larger design, name your own clock here.
create_clock -name clk -period 10.000 [get_ports clk]
