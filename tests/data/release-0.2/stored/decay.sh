# Stands in for any program: it takes its inputs as arguments, and prints "name = value" lines.
LC_ALL=C awk -v a="$1" -v k="$2" 'BEGIN { printf "response = %.17g\n", a * exp(-k * a / 10) }'
