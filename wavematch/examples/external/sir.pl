# A stochastic SIR epidemic in a closed population, by Gillespie's method.
#
#     perl sir.pl INPUT.json OUTPUT.json
#
# The input is {"parameters": {"beta": ..., "gamma": ...}, "seed": N, "settings": {...}}.
use strict;
use warnings;
use JSON::PP;

my ( $input, $output ) = @ARGV;
die "usage: perl sir.pl INPUT.json OUTPUT.json\n" unless defined $output;

open my $in, '<', $input or die "cannot read $input: $!\n";
my $request = decode_json( do { local $/; <$in> } );
my $beta    = $request->{parameters}{beta}  // die "the parameter beta is missing\n";
my $gamma   = $request->{parameters}{gamma} // die "the parameter gamma is missing\n";
my %setting = ( population => 1000, infected => 10, days => 100, %{ $request->{settings} // {} } );

# All randomness comes from the seed, so that any run can be repeated.
srand $request->{seed};

my $infected    = $setting{infected};
my $susceptible = $setting{population} - $infected;
my ( $time, $peak, @daily ) = ( 0, $infected );

while ( $infected > 0 ) {
    my $infection = $beta * $susceptible * $infected / $setting{population};
    my $total     = $infection + $gamma * $infected;
    last if $total <= 0;
    $time -= log( 1 - rand ) / $total;
    last if $time > $setting{days};
    push @daily, $infected while @daily < $time;
    if   ( rand($total) < $infection ) { $susceptible--; $infected++ }
    else                               { $infected-- }
    $peak = $infected if $infected > $peak;
}
push @daily, $infected while @daily <= $setting{days};

open my $out, '>', $output or die "cannot write $output: $!\n";
print {$out} JSON::PP->new->canonical->encode(
    { peak => $peak, ever_infected => $setting{population} - $susceptible, infected => \@daily } );
close $out or die "cannot write $output: $!\n";
