"""The usual names of the families of boundaries."""

FAMILY_NAMES = {
    "OF": "O'Brien-Fleming",
    "P": "Pocock",
    "WT": "Wang-Tsiatis",
    "asOF": "O'Brien-Fleming type spending",
    "asP": "Pocock type spending",
    "asKD": "Kim-DeMets spending",
    "asHSD": "Hwang-Shih-DeCani spending",
    "asUser": "user-defined spending",
    "HP": "Haybittle-Peto",
    "equal_alpha": "equal stage levels",
    "full_alpha": "the full level at the last stage",
}
