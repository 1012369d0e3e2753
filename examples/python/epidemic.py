"""An epidemic of susceptible, infected and recovered people, solved by Heun's method."""

DAYS = 60


def outbreak(contacts: float, days_ill: float, immune: float, steps: int) -> dict[str, float]:
    """The share of people who catch it within DAYS, and the share who are ill on the last day."""

    def rates(susceptible: float, ill: float) -> tuple[float, float]:
        infections = contacts * susceptible * ill
        return -infections, infections - ill / days_ill

    step = DAYS / steps
    ill = 0.001
    susceptible = start = 1 - immune - ill
    for _ in range(steps):
        first = rates(susceptible, ill)
        second = rates(susceptible + step * first[0], ill + step * first[1])
        susceptible = susceptible + step * (first[0] + second[0]) / 2
        ill = ill + step * (first[1] + second[1]) / 2
    return {"infected": start - susceptible, "still_ill": ill}
