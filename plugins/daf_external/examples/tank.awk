# Torricelli's law for a draining tank: d(level)/dt = -outflow * sqrt(level). It reads and prints the level.
{
    root = sqrt($1) - outflow * duration / 2
    printf "%.17g\n", (root > 0 ? root * root : 0)
}
