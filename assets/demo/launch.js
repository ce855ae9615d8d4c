// The app's launch URL. An EHR adds `iss` and `launch` to it; without them the launch is standalone.
const fromEhr = new URLSearchParams(location.search).has('launch');

FHIR.oauth2
  .authorize({
    clientId: 'brazier-sample-app',
    scope: `${fromEhr ? 'launch' : 'launch/patient'} openid fhirUser offline_access patient/Patient.r patient/Observation.rs`,
    iss: new URL('../fhir', location.href).href,
    redirectUri: new URL('index.html', location.href).href,
    pkceMode: 'required',
    completeInTarget: true,
  })
  .catch((error) => {
    document.getElementById('status').textContent = `The launch failed: ${error.message}`;
  });
